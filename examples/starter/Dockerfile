FROM node:24-slim AS build
WORKDIR /app
COPY package*.json ./
COPY vendor vendor
RUN npm install
COPY . .
RUN npm run build && npm prune --omit=dev

FROM node:24-slim
WORKDIR /app
COPY --from=build /app/package.json ./
COPY --from=build /app/node_modules node_modules
COPY --from=build /app/dist/src dist/src
RUN mkdir /data && chown node:node /data
ENV NODE_ENV=production HOST=0.0.0.0 DATA_DIR=/data
# Node 24 would take about 100 MB more for its young objects.
ENV NODE_OPTIONS=--max-semi-space-size=16
USER node
VOLUME /data
EXPOSE 8080
CMD ["node_modules/.bin/duet", "serve", "--plugin", "dist/src/app.js"]
