// Reads a file, a pipeline and a web page with the same function. Run it with `npm start`.
import { once } from 'node:events'
import { createServer } from 'node:http'
import type { AddressInfo } from 'node:net'
import { open, sh } from 'anyopen'

const license = new URL('../LICENSE', import.meta.url)
console.log('file    ', await open(license, (reader) => reader.gets()))

const word = 'software'
const pipeline = sh`grep -i -o ${word} LICENSE | sort | uniq -c`
const cwd = new URL('..', import.meta.url)
for await (const line of open(pipeline, { cwd }).lines()) {
  console.log('pipeline', line.trim())
}

const server = createServer((request, response) => {
  if (request.url === '/') response.writeHead(302, { location: '/hello' }).end()
  else response.writeHead(200, { 'content-type': 'text/html; charset=utf-8' }).end('<h1>Hello</h1>\n')
})
await once(server.listen(0, '127.0.0.1'), 'listening')
const { port } = server.address() as AddressInfo
await open(`http://127.0.0.1:${port}/`, async (page) => {
  console.log('url     ', page.baseUri.href, page.contentType, await page.gets())
})
server.close()
