// A file as people save it gives the same records as a clean one.
import t from 'tap'
import { start } from '../support/app.js'
import shop, { Article, filesOf, NDJSON } from '../support/spreadsheets.js'

const { app, member } = await start(t, { plugins: [shop] })
const { put } = filesOf(app, member)

/** The records of a file, in its order, or its faults. */
async function read(file, query, headers) {
  const { status, faults, body } = await put('articles', file, query, headers)
  if (status !== 200) return faults ?? body.code
  const records = (await member.rest('GET', '/api/articles')).body.reverse()
  for (const { id } of records) await app.service(Article).delete(app.systemCtx(), id)
  return records.map((record) => ({ ...record, id: 0, createdAt: 0, updatedAt: 0 }))
}

const CLEAN =
  'sku,name,price,active,released\nA,Café – “oak”,1234.50,true,2024-03-14\nB,Lamp,2.00,false,2024-04-03\n'

t.test('the same table, saved in other ways', async (t) => {
  const expected = await read(CLEAN)
  t.match(expected, [
    { sku: 'A', name: 'Café – “oak”', price: '1234.50', active: true, released: '2024-03-14', note: null },
    { sku: 'B' },
  ])
  const utf16 = Buffer.from(`\ufeff${CLEAN.replaceAll(',', '\t')}`, 'utf16le')
  for (const [how, file] of Object.entries({
    'a byte order mark': `\ufeff${CLEAN}`,
    'UTF-16 with tabs': utf16,
    'UTF-16, the other way round': Buffer.from(utf16).swap16(),
    'Windows-1252': Buffer.from(
      CLEAN.replace('–', '\x96').replace('“', '\x93').replace('”', '\x94'),
      'latin1',
    ),
    'Windows line ends': CLEAN.replaceAll('\n', '\r\n'),
    'old Mac line ends': CLEAN.replaceAll('\n', '\r'),
    'a title and empty rows': `Our articles,,,,\nName,Price list\n\n${CLEAN.replace('\nB', '\n,,,,\n  \nB')}\n\n`,
    'two files joined': CLEAN.replace('\nB', '\nsku,name,price,active,released\nB'),
    'a space after each comma': CLEAN.replaceAll(',', ', '),
    'quotes around every cell': CLEAN.replace(/[^,\n]+/g, '"$&"'),
    'a column without a name or values': CLEAN.replaceAll('\n', ',\n'),
    'German Excel':
      'sep=;\nSKU;Product Name;Price ;ACTIVE;released\nA;Café – “oak”;1.234,50 €;WAHR;14.03.2024\nB;Lamp;2;FALSCH;03.04.2024',
    'American Excel':
      'sku,name,price,active,released\nA,Café – “oak”,"$1,234.50",Yes,3/14/24\nB,Lamp,2,no,4/3/24',
  }))
    t.strictSame(await read(file), expected, how)
  const lines =
    '{"sku":"A","Name":"Café – “oak”","price":1234.5,"released":"14 March 2024"}\r\n\r\n{"sku":"B","name":"Lamp","price":"2","active":false,"released":"2024-04-03","note":null}'
  t.strictSame(await read(`\ufeff${lines}`, '', NDJSON), expected, 'JSON Lines')
})

const valueOf = async (column, cell, query, separator = ',') => {
  const [record] = await read(['sku', 'name', `${column}\nA`, 'x', `"${cell}"`].join(separator), query)
  return typeof record === 'string' ? record.split(' ')[2] : record[column]
}

t.test('the spellings of a value', async (t) => {
  for (const [column, cell, expected, query, separator] of [
    ['price', '1 234,5', '1234.50'],
    ['price', "1'234.50", '1234.50'],
    ['price', '12,34,567.5', '1234567.50'],
    ['price', '(4.50)', '-4.50'],
    ['price', '−４', '-4.00'],
    ['price', '1.2345E+3', '1234.50'],
    ['price', '12345678901234567890.12', '12345678901234567890.12'],
    ['price', '1.005', 'invalid_decimal'],
    ['price', '12 kg', 'invalid_type'],
    ['price', '#N/A', 'invalid_type'],
    ['weight', '1.5e-3', 0.0015],
    ['weight', '0,125', 0.125],
    ['weight', '1.234', 1.234],
    ['weight', '1,234', 'ambiguous_number'],
    ['weight', '1.234', 'ambiguous_number', '', ';'],
    ['weight', '1,234', 1234, 'decimal=point'],
    ['weight', '1,234', 1.234, 'decimal=comma'],
    ['stock', '1,200', 1200],
    ['stock', '1.000', 'ambiguous_number'],
    ['stock', '12.0', 12],
    ['stock', '', 0],
    ['active', 'maybe', 'invalid_type'],
    ['kind', ' Home office ', 'HOME_OFFICE'],
    ['kind', 'garden', 'invalid_value'],
    ['released', '2024/1/31', '2024-01-31'],
    ['released', 'Wed, Jan 31st, 2024', '2024-01-31'],
    ['released', '31-Jan-99', '1999-01-31'],
    ['released', '2024-01-31 00:00:00', '2024-01-31'],
    ['released', '03/04/2024', 'ambiguous_date'],
    ['released', '03/04/2024', '2024-04-03', 'dates=dmy'],
    ['released', '03/04/2024', '2024-03-04', 'dates=mdy'],
    ['released', '2023-02-29', 'invalid_type'],
    ['released', '1/13/55', 'invalid_type'],
    ['released', '45322', 'invalid_type'],
    ['soldAt', '1/31/2024 12:05 AM', '2024-01-31T00:05:00.000Z'],
    ['soldAt', '2024-01-31 10:30:00.25 +0530', '2024-01-31T05:00:00.250Z'],
    ['soldAt', '2024-07-01 10:30', '2024-07-01T08:30:00.000Z', 'timeZone=Europe/Berlin'],
    ['soldAt', '2024-01-01', '2024-01-01T05:00:00.000Z', 'timeZone=America/New_York'],
    ['soldAt', '2024-03-31 02:30', 'invalid_type', 'timeZone=Europe/Berlin'],
    ['note', '', null],
    ['note', ' 007 ', ' 007 '],
    ['note', "'=1+1", '=1+1'],
    ['note', "'Round Midnight", "'Round Midnight"],
    ['tags', 'red, dark blue', ['red', 'dark blue']],
    ['tags', '[""a, b""]', ['a, b']],
  ])
    t.strictSame(await valueOf(column, cell, query, separator), expected, `${column}: ${cell} ${query ?? ''}`)
})

t.test('a later cell settles its column', async (t) => {
  t.match(await read('sku;name;weight;released\nA;a;1,234;03/04/2024\nB;b;0,5;25/04/2024'), [
    { weight: 1.234, released: '2024-04-03' },
    {},
  ])
  t.strictSame(await read('sku,name,released\nA,a,03/04/2024\nB,b,25/04/2024\nC,c,04/25/2024'), [
    '2 released ambiguous_date',
  ])
  t.match(
    (await put('articles', 'sku,name,released\nA,a,03/04/2024')).body.detail,
    /^Row 2: released: .*dates to dmy or mdy/,
  )
})

t.test('a cell can be longer than the part in which the header is looked for', async (t) => {
  const name = 'é,\n'.repeat(50_000)
  t.ok((await read(`sku,name\nA,"${name}"`))[0].name === name)
})

t.test('a bad file says where and why', async (t) => {
  for (const [file, expected, query, headers] of [
    ['Title\n\nSKU,name,Stock\nA,"two\nlines",x\n\nB,,1', ['4 Stock invalid_type', '6 name too_small']],
    ['sku,name,colour\nA,a,red', ['1 colour unknown_field']],
    ['sku,name,Product name\nA,a,a', ['1 Product name duplicate_column']],
    ['sku,name\nA,Chair, oak', ['2  invalid_row']],
    ['sku,name\nA,a\nB,"b\nC,c', ['3  invalid_csv']],
    ['sku,name,stock\nA,a,1\nB,b,2\nTotal,-,3', ['4  invalid_row']],
    ['sku,name\nA,a\n a ,b\nB,b\nb,c', ['3 sku conflict', '5 sku conflict']],
    ['sku,name\nA,a\nTotal,', ['3  invalid_row']],
    ['A,a\nB,b', ['1  no_header']],
    ['name\na', ['1  no_match_column'], 'match=sku'],
    ['', ['undefined  empty_file']],
    [Buffer.from('PK\x03\x04'), ['undefined  invalid_format']],
    [Buffer.from('sku,name\nA,\xcb\xe0\xec\xef\xe0', 'latin1'), ['undefined  invalid_encoding']],
    [Buffer.from('sku,name\nA,\xc3\xa9\nB,\xe9', 'latin1'), ['undefined  invalid_encoding']],
    ['{"sku":"A","name":"a"}\n\n[1]\n{"sku":', ['3  invalid_row', '4  invalid_row'], '', NDJSON],
    [CLEAN, ['undefined match invalid_value'], 'match=name'],
    [CLEAN, ['undefined dryrun unknown_field'], 'dryrun=true'],
    [CLEAN, 'UNSUPPORTED_MEDIA_TYPE', '', { 'content-type': 'text/plain' }],
  ])
    t.strictSame(await read(file, query, headers), expected, String(expected))
  t.match(
    await read(
      Buffer.from('sku,name,colour\nA,\xcb\xe0\xec\xef\xe0,red', 'latin1'),
      'encoding=windows-1251&ignore=Colour',
    ),
    [{ name: 'Лампа' }],
  )
  // More than an instance holds at once.
  for (const huge of Array(5).fill(Buffer.alloc(2 ** 25 + 1, 'a')))
    t.match((await put('articles', huge)).body, { code: 'PAYLOAD_TOO_LARGE', detail: /32 MiB.*duet import/ })
})

t.test('a file as a database dumps it', async (t) => {
  for (const [file, expected, query, headers] of [
    ['sku,name,tags\nA,x,"{a,""b, c""}"\nB,x,{}', [{ tags: ['a', 'b, c'] }, { tags: { length: 0 } }]],
    ['sku,name,note,weight\nA,x,NULL,1\nB,x,\\N,NULL', [{ note: null }, { note: '\\N', weight: null }]],
    ['sku,name,note\nA,x,NULL', [{ note: 'NULL' }]],
    ['sku,name,note\nA,x,NULL', [{ note: null }], 'empty=NULL'],
    ['{"sku":"A","name":"x","active":0}', [{ active: false }], '', NDJSON],
    ['sku,name\nA,"open\nB,x\nC,"y"\nD,x', ['2  invalid_row']],
    ['sku,name\nA,"The \\"Best\\" one"', ['2  invalid_row']],
    ['sku,name\nA,"""Best""\none"\nB,"Best" one', [{ name: '"Best"\none' }, { name: '"Best" one' }]],
  ])
    t.match(await read(file, query, headers), expected, file)
})

t.test('a switch without a value is on', async (t) => {
  for (const query of ['dryRun', 'dryRun=']) t.strictSame(await read('sku,name\nA,x', query), [])
})
