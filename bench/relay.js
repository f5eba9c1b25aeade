// A TCP relay that simulates a distant server. It adds 10 ms in each direction, and limits each connection to 50 MB/s.
// Usage: relay.js PORT TARGET_PORT
import net from 'node:net'

const DELAY_MS = 10
const BYTES_PER_MS = 50_000
const MAX_QUEUED_BYTES = 2 * 1024 * 1024

function forward(from, to) {
  // An entry without a chunk marks the end of the stream.
  const queue = []
  let queuedBytes = 0
  let linkFreeAt = 0

  function enqueue(chunk) {
    const size = chunk?.length ?? 0
    linkFreeAt = Math.max(linkFreeAt, performance.now()) + size / BYTES_PER_MS
    queue.push({ chunk, dueAt: linkFreeAt + DELAY_MS })
    if (queue.length === 1) setTimeout(deliver, DELAY_MS)
    queuedBytes += size
    if (queuedBytes >= MAX_QUEUED_BYTES) from.pause()
  }

  function deliver() {
    while (queue[0]?.dueAt <= performance.now() && !to.writableNeedDrain) {
      const { chunk } = queue.shift()
      if (!chunk) return to.end()
      queuedBytes -= chunk.length
      to.write(chunk)
    }
    if (queuedBytes < MAX_QUEUED_BYTES) from.resume()
    if (queue.length > 0 && !to.destroyed) setTimeout(deliver, queue[0].dueAt - performance.now())
  }

  from
    .on('data', enqueue)
    .on('end', enqueue)
    .on('error', () => to.destroy())
}

const [port, targetPort] = process.argv.slice(2).map(Number)
const socketOptions = { noDelay: true, allowHalfOpen: true }
net
  .createServer(socketOptions, (client) => {
    const upstream = net.connect({ port: targetPort, host: '127.0.0.1', ...socketOptions })
    forward(client, upstream)
    forward(upstream, client)
  })
  .listen(port, '127.0.0.1')
