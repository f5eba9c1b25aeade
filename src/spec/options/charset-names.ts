// As an option, these mean what they mean to Node. The WHATWG standard reads latin1 and ascii as windows-1252.
const NODE_NAMES = new Map([
  ['utf8', 'utf-8'],
  ['utf16le', 'utf-16le'],
  ['utf16be', 'utf-16be'],
  ['utf16', 'utf-16le'],
  ['ucs2', 'utf-16le'],
  ['latin1', 'latin1'],
  ['binary', 'latin1'],
  ['ascii', 'ascii'],
])

// WHATWG encodings that Node's TextDecoder may lack.
const UNLISTED = new Set(['iso-8859-16', 'x-user-defined'])

/** The charset that an `encoding` option names. */
export function charsetName(label: string): string | undefined {
  return NODE_NAMES.get(label.toLowerCase()) ?? whatwgName(label)
}

/** The charset that a header or a document declares. */
export function whatwgName(label: string): string | undefined {
  const name = label.trim().toLowerCase()
  if (name === 'utf-8' || UNLISTED.has(name)) return name
  try {
    return new TextDecoder(name).encoding
  } catch {
    return undefined
  }
}
