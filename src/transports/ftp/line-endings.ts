// In ASCII mode (;type=a), lines end in CRLF on the network and in LF locally, as in curl.
// In both directions, a CRLF can be split across two chunks.

/** Returns a function that converts LF to CRLF in consecutive chunks. */
export function toCrlf(): (chunk: Buffer) => Buffer {
  let previousCr = ''
  return (chunk) => {
    const converted = (previousCr + chunk.toString('latin1')).replace(/(?<!\r)\n/g, '\r\n')
    const text = converted.slice(previousCr.length)
    previousCr = text.endsWith('\r') ? '\r' : ''
    return Buffer.from(text, 'latin1')
  }
}

/** Wraps a `read` function so that it converts CRLF to LF. */
export function fromCrlf(read: () => Promise<Buffer | null>): () => Promise<Buffer | null> {
  let pendingCr = ''
  let ended = false
  return async () => {
    const chunk = ended ? null : await read()
    const text = pendingCr + (chunk?.toString('latin1') ?? '')
    ended = !chunk
    pendingCr = chunk && text.endsWith('\r') ? '\r' : ''
    if (!text) return null
    const ready = text.slice(0, text.length - pendingCr.length)
    return Buffer.from(ready.replaceAll('\r\n', '\n'), 'latin1')
  }
}
