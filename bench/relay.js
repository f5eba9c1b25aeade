// A distant link to a port on loopback: relay.js PORT TARGET_PORT. Each way takes 10 ms, at 50 MB/s a connection.
import net from 'node:net'

const DELAY = 10
const BYTES_PER_MS = 50_000
const MOST_HELD = 2 * 1024 * 1024

function carry(from, to) {
  const queue = []
  let [held, freeAt] = [0, 0]
  function deliver() {
    while (queue[0]?.due <= performance.now() && !to.writableNeedDrain) {
      const { chunk } = queue.shift()
      if (!chunk) return to.end()
      held -= chunk.length
      to.write(chunk)
    }
    if (held < MOST_HELD) from.resume()
    if (queue.length > 0 && !to.destroyed) setTimeout(deliver, queue[0].due - performance.now())
  }
  function take(chunk) {
    freeAt = Math.max(freeAt, performance.now()) + (chunk?.length ?? 0) / BYTES_PER_MS
    if (queue.push({ chunk, due: freeAt + DELAY }) === 1) setTimeout(deliver, DELAY)
    if ((held += chunk?.length ?? 0) >= MOST_HELD) from.pause()
  }
  from
    .on('data', take)
    .on('end', take)
    .on('error', () => to.destroy())
}

const [port, target] = process.argv.slice(2).map(Number)
const settings = { noDelay: true, allowHalfOpen: true }
net
  .createServer(settings, (near) => {
    const far = net.connect({ port: target, host: '127.0.0.1', ...settings })
    carry(near, far)
    carry(far, near)
  })
  .listen(port, '127.0.0.1')
