// Adds a custom transport for mem://name URLs, which keeps its files in a Map.
// Usage: npx tsx examples/transport.ts
import { createOpen, type Transport } from 'anyopen'

const files = new Map<string, Buffer>()

const memory: Transport = {
  modes: ['r', 'w'],
  connect(url, { mode }) {
    if (mode === 'w') {
      const chunks: Buffer[] = []
      return {
        allOrNothing: true,
        write: (chunk) => chunks.push(Buffer.from(chunk)),
        close: () => files.set(url.href, Buffer.concat(chunks)),
      }
    }
    const content = files.get(url.href)
    if (!content) throw new Error(`Nothing is stored at ${url.href}.`)
    const chunks = [content]
    return { facts: { contentLength: content.length }, read: () => chunks.shift() ?? null }
  },
}

const open = createOpen({ transports: { mem: memory } })
await open('mem://notes/today.gz', 'w', { compression: 'auto' }, (out) => out.puts('one', 'two'))
console.log(await open('mem://notes/today.gz').readLines())
