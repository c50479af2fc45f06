# Traefik 3 asks Weir through ForwardAuth. This file and dynamic.yaml have never been run.
#
#   weir serve --policy policy.yaml
#   traefik --configFile=deploy/traefik/traefik.yaml
#
# Clients call 127.0.0.1:10000, and allowed requests go to the backend at 127.0.0.1:9000.
entryPoints:
  ingress:
    address: 127.0.0.1:10000

providers:
  file:
    # Relative to the working directory.
    filename: deploy/traefik/dynamic.yaml
