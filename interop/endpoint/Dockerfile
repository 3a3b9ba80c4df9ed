# From the repository's root: docker build -f interop/endpoint/Dockerfile -t quillon-interop .
FROM node:24-bookworm-slim AS build
WORKDIR /quillon
COPY package.json package-lock.json tsconfig.json ./
RUN npm ci --ignore-scripts
COPY scripts scripts
COPY lib lib
RUN node scripts/build.js && npm prune --omit=dev --ignore-scripts
COPY interop/package.json interop/
COPY interop/endpoint interop/endpoint

FROM martenseemann/quic-network-simulator-endpoint:latest
COPY --from=build /usr/local/bin/node /usr/local/bin/node
COPY --from=build /quillon /quillon
ENTRYPOINT ["/quillon/interop/endpoint/run_endpoint.sh"]
