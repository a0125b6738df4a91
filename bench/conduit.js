// The lists of examples/conduit, against a generated page of the same articles.
import { load, median } from './load.js'
import { printTable, seed, start } from './servers.js'

const FIELDS = 'slug title description tagList createdAt updatedAt creator { name bio image }'

const generated = (fields) => ({
  path: '/graphql',
  body: JSON.stringify({ query: `{ articles { page(first: 20) { totalCount nodes { ${fields} } } } }` }),
  texts: ['"totalCount"'],
  check: ({ data }) => data.articles.page.nodes.length === 20,
})

const list = (query, total) => ({
  path: `/api/articles${query}`,
  texts: [`"articlesCount":${total}}`],
  check: ({ articles }) =>
    articles.length === Math.min(total, 20) && articles.every(({ author }) => author.username),
})

export async function conduit(size, { rounds, seconds }) {
  const store = await seed(size, undefined, 'conduit-store.js')
  const plain = await start('generated', { ...store, plugin: 'conduit-store.js' })
  const own = await start('conduit', { ...store, plugin: '../examples/dist/conduit/plugin.js' })
  const requests = [
    ['Generated: total, authors and favourites', plain, generated(`${FIELDS} favorites { creatorId }`)],
    ['Generated: total and authors', plain, generated(FIELDS)],
    ['All articles', own, list('', size)],
    ['At offset 100', own, list('?offset=100', size)],
    ['By tag', own, list('?tag=topic3', size / 10)],
    ['By author', own, list('?author=u7', size / 100)],
    ['Favoured by a user', own, list('?favorited=u7', 100)],
    ['Feed', own, list('/feed', size / 5)],
    [
      'Comments',
      own,
      {
        path: '/api/articles/article-0/comments',
        texts: ['"author"'],
        check: ({ comments }) => comments.length === 20,
      },
    ],
    ['Tags', own, { path: '/api/tags', texts: ['topic3'], check: ({ tags }) => tags.length === 57 }],
  ]
  const times = requests.map(() => [])
  for (let round = 0; round <= rounds; round += 1) {
    for (const [place, [, server, request]] of requests.entries()) {
      const { p50 } = await load({ ...server, connections: 1, seconds: seconds / 2, next: () => request })
      if (round > 0) times[place].push(p50)
    }
  }
  const medians = times.map(median)
  printTable(
    `Conduit, ${size.toLocaleString('en')} articles: median ms on one connection`,
    requests.map(([name], place) => ({
      Request: name,
      ms: medians[place].toFixed(2),
      'To the first row': (medians[place] / medians[0]).toFixed(2),
      'To the second': (medians[place] / medians[1]).toFixed(2),
    })),
  )
  await Promise.all([plain.stop(), own.stop()])
}
