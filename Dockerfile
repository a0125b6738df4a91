FROM node:24-slim AS build
WORKDIR /app
COPY package.json package-lock.json ./
RUN npm ci --ignore-scripts
COPY . .
# The engine's package holds a binary for each of eight platforms.
RUN npm run build \
  && npm prune --omit=dev --ignore-scripts \
  && find node_modules/@surrealdb/node/dist -name '*.node' ! -name "*.linux-$(node -p process.arch)-gnu.node" -delete

FROM node:24-slim
WORKDIR /app
COPY --from=build /app/package.json ./
COPY --from=build /app/node_modules node_modules
COPY --from=build /app/dist dist
RUN mkdir /data && chown node:node /data
ENV NODE_ENV=production HOST=0.0.0.0 DATA_DIR=/data
# Node 24 would take about 100 MB more for its young objects.
ENV NODE_OPTIONS=--max-semi-space-size=16
USER node
VOLUME /data
EXPOSE 8080
HEALTHCHECK CMD ["node", "-e", "fetch(`http://127.0.0.1:${process.env.PORT ?? 8080}/readyz`).then((r) => process.exit(r.ok ? 0 : 1))"]
ENTRYPOINT ["node", "dist/src/cli/main.js"]
CMD ["serve"]
