// With ;type=a, lines end in CRLF on the wire and in LF here, as in curl.

export function toCrlf(): (chunk: Buffer) => Buffer {
  let last = ''
  return (chunk) => {
    const text = (last + chunk.toString('latin1')).replace(/(?<!\r)\n/g, '\r\n').slice(last.length)
    last = text.endsWith('\r') ? '\r' : ''
    return Buffer.from(text, 'latin1')
  }
}

export function fromCrlf(read: () => Promise<Buffer | null>): () => Promise<Buffer | null> {
  let held = ''
  let ended = false
  return async () => {
    const chunk = ended ? null : await read()
    const text = held + (chunk?.toString('latin1') ?? '')
    ended = !chunk
    held = chunk && text.endsWith('\r') ? '\r' : ''
    return text
      ? Buffer.from(text.slice(0, text.length - held.length).replaceAll('\r\n', '\n'), 'latin1')
      : null
  }
}
