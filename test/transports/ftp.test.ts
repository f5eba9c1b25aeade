import net from 'node:net'
import { inspect } from 'node:util'
import { expect, test } from 'vitest'
import { open } from '../../src/index.js'
import { collect, failure, numbered, until } from '../helpers/index.js'
import { listen, serveFtp } from '../helpers/servers.js'

test('a download logs in anonymously, uses binary mode, and has metadata', async () => {
  const { url, commands } = await serveFtp({ 'pub/a b': 'x\r\ny' })
  await open(`${url}/pub/a%20b`, async (reader) => {
    expect(reader).toMatchObject({
      kind: 'url',
      contentLength: 4,
      lastModified: new Date('2020-01-02T03:04:05Z'),
    })
    expect(String(await reader.bytes())).toBe('x\r\ny')
  })
  expect(commands).toEqual(expect.arrayContaining(['USER anonymous', 'TYPE I', 'RETR pub/a b']))
})

test('%2F starts an absolute path, and credentials are percent-decoded', async () => {
  const { host, commands } = await serveFtp({ '/etc/a': 'x' })
  expect(await open(`ftp://me:p%40ss@${host}/%2Fetc/a`, (reader) => reader.baseUri.href)).toBe(
    `ftp://${host}/%2Fetc/a`,
  )
  expect(commands).toEqual(expect.arrayContaining(['USER me', 'PASS p@ss', 'RETR /etc/a']))
})

test.each([{}, { REST: (_, { say }) => say('502 no') }])(
  'a range is correct whether or not the server supports REST (%#)',
  async (overrides) => {
    const { url } = await serveFtp({ a: '0123456789' }, overrides)
    expect(await open(`${url}/a`, { start: 3, end: 5 }).text()).toBe('345')
    expect(await open(`${url}/a`, { start: 30 }).text()).toBe('')
  },
)

test('modes w and a write and append to a file', async () => {
  const files = {}
  const { url } = await serveFtp(files)
  await open(`${url}/a`, 'w', (out) => out.puts(numbered(100_000)))
  await open(`${url}/a`, 'a', (out) => out.print('end'))
  await open(`${url}/empty`, 'w', () => {})
  expect([String(files.a) === `${numbered(100_000).join('\n')}\nend`, files.empty.length]).toEqual([true, 0])
})

test('an aborted upload does not look complete to the server', async () => {
  let outcome
  const STOR = async (_, { say, data }) => {
    say('150 go on')
    const socket = await data
    socket
      .on('data', () => (outcome ??= 'data'))
      .on('error', () => (outcome = 'reset'))
      .on('end', () => (outcome = 'complete'))
  }
  const out = await open(`${(await serveFtp({}, { STOR })).url}/a`, 'w')
  out.print('x')
  await until(() => outcome)
  await out.abort()
  expect(await until(() => outcome !== 'data' && outcome)).toBe('reset')
})

test("an error reply rejects open() with the server's message, but without the password", async () => {
  const { url } = await serveFtp({}, { STOR: (_, { say }) => say('553 read only') })
  await expect(open(`${url}/a`)).rejects.toMatchObject({
    code: 'ERR_FTP',
    message: expect.stringContaining('550 no such file'),
  })
  await expect(open(`${url}/a`, 'w')).rejects.toThrow('553 read only')
  const { host } = await serveFtp({}, { PASS: (password, { say }) => say(`530 ${password} is wrong`) })
  expect(inspect(await failure(open(`ftp://u:secret@${host}/a`)))).toMatch(/^(?!.*secret).*530/s)
})

test.each([
  ['an error as the final reply', (say) => say('426 aborted'), 'ERR_FTP'],
  ['no final reply', () => {}, 'ERR_TIMEOUT'],
  ['fewer bytes than SIZE reported', (say) => say('226 sent'), 'ERR_TRUNCATED'],
])('a download fails if its data ends with %s', async (_, finish, code) => {
  const RETR = async (_, { say, data }) => {
    say('150 here')
    const socket = await data
    socket
      .end('a\nb')
      .resume()
      .on('close', () => finish(say))
  }
  const { url } = await serveFtp({ a: 'a\nbc\n' }, { RETR })
  expect(await collect(open(`${url}/a`, { idleTimeout: 1000 }).lines())).toMatchObject({
    items: ['a'],
    error: { code },
  })
})

test('an upload fails if the final reply is an error', async () => {
  const STOR = async (_, { say, data }) => {
    say('150 go on')
    const socket = await data
    socket.resume().on('end', () => say('552 disk full'))
  }
  await expect(open(`${(await serveFtp({}, { STOR })).url}/a`, 'w', (out) => out.print('x'))).rejects.toThrow(
    '552 disk full',
  )
})

test("the data connection goes to the control connection's host, whatever address PASV returns", async () => {
  const PASV = async (_, { say, listenForData }) => {
    const port = await listenForData()
    say(`227 ok (0,0,0,0,${port >> 8},${port & 255})`)
  }
  const { url } = await serveFtp({ a: 'x' }, { EPSV: undefined, PASV })
  expect(await open(`${url}/a`).text()).toBe('x')
})

test('CR, LF and NUL are rejected before connecting, and so is a directory', async () => {
  const sockets = new Set()
  const host = `127.0.0.1:${await listen(net.createServer(), sockets)}`
  for (const address of [
    `${host}/a%0D%0ADELE%20b`,
    `${host}/a%00`,
    `${host}/a\nb`,
    `u%0A:p@${host}/a`,
    `u:p%0D@${host}/a`,
  ]) {
    await expect(open(`ftp://${address}`)).rejects.toThrow('CR, LF or NUL')
  }
  await expect(open(`ftp://${host}/a`, { auth: { username: 'u', password: '\n' } })).rejects.toThrow(
    'CR, LF or NUL',
  )
  await expect(open(`ftp://${host}/pub/`)).rejects.toThrow('a file')
  expect(sockets.size).toBe(0)
})

test('ftps: never falls back to an unencrypted connection', async () => {
  const { host, commands } = await serveFtp({ a: 'x' })
  await expect(open(`ftps://u:p@${host}/a`)).rejects.toMatchObject({ code: 'ERR_FTP' })
  expect(commands).toEqual(['AUTH TLS'])
})

test('all data is read even if the server closes the control connection after its final reply', async () => {
  const content = Buffer.alloc(500_000, 'a')
  let dropped
  const RETR = async (_, { say, data, control }) => {
    say('150 here')
    const socket = await data
    socket.end(content, () => control.end('226 sent\r\n421 Timeout\r\n', () => (dropped = true)))
  }
  const reader = await open(`${(await serveFtp({}, { RETR })).url}/a`, { retries: 0 })
  await until(() => dropped)
  expect((await reader.bytes()).equals(content)).toBe(true)
})

test('UTF-8 is requested again after the login for a non-ASCII path', async () => {
  const { url, commands } = await serveFtp({ 'é.txt': 'x' })
  await open(`${url}/é.txt`).text()
  expect(commands.lastIndexOf('OPTS UTF8 ON')).toBeGreaterThan(commands.indexOf('USER anonymous'))
})

test(';type= selects binary mode, ASCII mode or a directory listing', async () => {
  const files = { a: 'x\r\ny\r' }
  const NLST = async (path, { say, data }) => {
    say('150 here')
    const socket = await data
    socket.end(`in ${path}\r\n`, () => say('226 sent'))
  }
  const { url, commands } = await serveFtp(files, { NLST })
  await open(`${url}/b;type=a`, 'w', (out) => out.print('1\n2\r\n'))
  const texts = await Promise.all(
    ['a;type=i', 'a;type=A', 'pub/;type=d'].map((path) => open(`${url}/${path}`).text()),
  )
  expect([...texts, String(files.b), commands.includes('TYPE A')]).toEqual([
    'x\r\ny\r',
    'x\ny\r',
    'in pub/\n',
    '1\r\n2\r\n',
    true,
  ])
})

test.each([
  ['a 426 reply', (socket, { say }) => socket.end(() => say('426 aborted'))],
  ['a reset', (socket) => setTimeout(() => socket.resetAndDestroy(), 20)],
  ['the loss of both connections', (socket, { control }) => socket.end(() => control.destroy())],
])('a download that is interrupted by %s resumes, unless the file has changed', async (_, interrupt) => {
  const files = { a: '0123456789' }
  const RETR = async (path, session) => {
    session.say('150 here')
    const socket = await session.data
    const rest = files[path].slice(session.offset)
    if (rest.length <= 4) socket.end(rest, () => session.say('226 sent'))
    else socket.write(rest.slice(0, 4), () => interrupt(socket, session))
  }
  const { url } = await serveFtp(files, { RETR })
  expect(await open(`${url}/a`, { retries: 1 }).text()).toBe('0123456789')
  const reader = await open(`${url}/a`)
  files.a = 'a longer version'
  const { items, error } = await collect(reader)
  expect([items.join(''), error.code]).toEqual(['0123', expect.stringMatching(/ERR_TRUNCATED|ERR_FTP/)])
})

test('a download fails if the server accepts REST but ignores it', async () => {
  const { url } = await serveFtp({ a: '0123456789' }, { REST: (_, { say }) => say('350 fine') })
  expect((await failure(open(`${url}/a`, { start: 5 }).text())).code).toBe('ERR_BAD_RESPONSE')
})

test('appending keeps the encoding of the file, even if the server does not support SIZE', async () => {
  const files = { a: Buffer.from('\ufeffa\n', 'utf-16le') }
  await open(`${(await serveFtp(files, { SIZE: undefined })).url}/a`, 'a').puts('b')
  expect(files.a.toString('utf-16le')).toBe('\ufeffa\nb\n')
})
