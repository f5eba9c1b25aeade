/** Decodes percent-encoding to bytes. As in the URL standard, a % that does not start a valid escape is kept. */
export function percentDecode(text: string): Buffer {
  const latin1 = Buffer.from(text).toString('latin1')
  return Buffer.from(
    latin1.replace(/%([\da-f]{2})/gi, (_, hex: string) => String.fromCharCode(parseInt(hex, 16))),
    'latin1',
  )
}
