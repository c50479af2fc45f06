# Traefik asks Weir through ForwardAuth. This file needs 3.7.12 or later, for aliasHeadersStrategy.
#
#   weir serve --policy policy.yaml
#   traefik --configFile=deploy/traefik/traefik.yaml
#
# Clients call 127.0.0.1:10000, and allowed requests go to the backend at 127.0.0.1:9000.
global:
  checkNewVersion: false
  sendAnonymousUsage: false

entryPoints:
  ingress:
    address: 127.0.0.1:10000
    http:
      # Many backends read X_User_Id or X.Api.Key as X-User-Id or X-Api-Key, and Weir does not.
      aliasHeadersStrategy: delete
      # Within the 96 KiB that Weir accepts, even with the path escaped.
      maxHeaderBytes: 24576
      # A backend may cut a path at %00, and so serve one that no rule matched.
      encodedCharacters:
        allowEncodedNullCharacter: false

providers:
  file:
    # Relative to the working directory.
    filename: deploy/traefik/dynamic.yaml
