# All that `weir serve --kubernetes` needs. With --namespace, a Role and a RoleBinding there are enough.
apiVersion: v1
kind: ServiceAccount
metadata: { name: weir, namespace: weir }
---
apiVersion: rbac.authorization.k8s.io/v1
kind: ClusterRole
metadata: { name: weir }
rules:
  - { apiGroups: [specs.smi.nginx.com], resources: [ratelimits], verbs: [list, watch] }
  - { apiGroups: [specs.smi-spec.io], resources: [httproutegroups], verbs: [list, watch] }
  - { apiGroups: [""], resources: [pods, services], verbs: [list, watch] }
  - { apiGroups: [apps], resources: [replicasets], verbs: [list, watch] }
  - { apiGroups: [""], resources: [events], verbs: [create] }
---
apiVersion: rbac.authorization.k8s.io/v1
kind: ClusterRoleBinding
metadata: { name: weir }
roleRef: { apiGroup: rbac.authorization.k8s.io, kind: ClusterRole, name: weir }
subjects:
  - { kind: ServiceAccount, name: weir, namespace: weir }
