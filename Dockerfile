ARG NODE_IMAGE=node:24-alpine

# What is built is plain JavaScript, so these two stages need no emulation for another platform.
FROM --platform=$BUILDPLATFORM ${NODE_IMAGE} AS dependencies
WORKDIR /app
COPY package.json package-lock.json .npmrc ./
RUN npm ci --omit=dev --ignore-scripts

FROM dependencies AS build
RUN npm ci --include=dev --ignore-scripts
COPY tsconfig.json ./
COPY lua lua
COPY src src
RUN npm run build

FROM ${NODE_IMAGE}
ENV NODE_ENV=production
WORKDIR /app
COPY --from=dependencies /app/node_modules node_modules
COPY --from=build /app/dist dist
COPY package.json policy.schema.json ./
COPY lua lua
COPY proto proto
COPY deploy/compose/launch.sh ./
RUN chmod 755 launch.sh && ln -s /app/launch.sh /usr/local/bin/weir && ln -s /app/launch.sh /bin/ratelimit

# Numeric, so that Kubernetes can verify runAsNonRoot.
USER 1000:1000
EXPOSE 8080 8081 6070
# None, as Compose files for envoyproxy/ratelimit say `command: /bin/ratelimit`, which an entry point would swallow.
ENTRYPOINT []
CMD ["weir", "serve"]
