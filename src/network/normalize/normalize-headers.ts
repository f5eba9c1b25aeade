// Rewrites the status line and headers that servers really send into the form that a strict parser accepts.
import { show } from '../../spec/describe.js'
import { TOKEN } from '../../spec/options/headers.js'

/** A response that cannot be parsed without guessing. The message completes "Cannot parse the response from URL: …". */
export class MalformedResponseError extends Error {}

/** How the end of a body is found: after a number of bytes, by chunked encoding, or when the connection closes. */
export type Framing = number | 'chunked' | 'until-close'

export interface NormalizedHeaders {
  status: number
  /** The status line and headers. This is the original text if that was already valid. */
  text: string
  framing: Framing
}

type Header = [name: string, value: string]

// A header block needs no changes if every line is well-formed and it has at most one framing header, which is valid.
const VALID_HEADER_BLOCK =
  /^HTTP\/1\.[01] ([1-9]\d\d) [\t -~\x80-\xff]*\r\n(?:[\w!#$%&'*+.^`|~-]+:[\t -~\x80-\xff]*\r\n)*\r\n$/
const FRAMING_HEADERS = /\n(?:content-length|transfer-encoding):[^\r]*/gi
const VALID_FRAMING_HEADER = /^\n(?:content-length: *(\d{1,15})|transfer-encoding: *chunked)$/i

// Without the lookbehind, a run of CRs would be scanned again from each of them.
const LINE_END = /(?<!\r)\r*\n/
const LENIENT_STATUS_LINE = /^HTTP\/(\d(?:\.\d+)?)[ \t]+([1-9]\d\d)(?!\d)[ \t]*([^]*)$/i
const LENIENT_CONTENT_LENGTH = /^\+?(\d+)(?:[ \t]*;|$|[ \t]+bytes$)/
// eslint-disable-next-line no-control-regex -- the purpose is to find control characters
const CONTROL_CHARACTERS = /[\0-\x08\n-\x1f\x7f]/g

/** `text` is the status line, the headers and the final blank line, decoded as Latin-1. */
export function normalizeHeaders(text: string, method: string): NormalizedHeaders {
  return parseIfValid(text, method) ?? rebuild(text, method)
}

function parseIfValid(text: string, method: string): NormalizedHeaders | undefined {
  const status = Number(VALID_HEADER_BLOCK.exec(text)?.[1])
  const framingHeaders = text.match(FRAMING_HEADERS) ?? []
  if (!status || framingHeaders.length > 1) return undefined
  if (!framingHeaders[0]) return { status, text, framing: hasBody(status, method) ? 'until-close' : 0 }
  const match = VALID_FRAMING_HEADER.exec(framingHeaders[0])
  if (!match || status === 204 || status === 304) return undefined
  if (!hasBody(status, method)) return { status, text, framing: 0 }
  const length = match[1]
  return { status, text, framing: length ? Number(length) : 'chunked' }
}

function rebuild(text: string, method: string): NormalizedHeaders {
  const [firstLine = '', ...lines] = text.split(LINE_END)
  const [, version, code, reason = ''] = LENIENT_STATUS_LINE.exec(firstLine) ?? []
  if (!code) throw new MalformedResponseError(`the status line ${show(firstLine)} is invalid`)
  const status = Number(code)
  const headers = parseHeaderLines(lines)
  const { framing, framingHeaders } = hasBody(status, method)
    ? framingOf(headers)
    : { framing: 0, framingHeaders: method === 'HEAD' ? contentLengthForHead(headers) : [] }
  const otherHeaders = headers.filter(([name]) => !/^(content-length|transfer-encoding)$/i.test(name))
  const headerLines = [...otherHeaders, ...framingHeaders].map((header) => header.join(': '))
  const newVersion = version === '1.0' && framing !== 'chunked' ? '1.0' : '1.1'
  const statusLine = `HTTP/${newVersion} ${code} ${reason.replace(CONTROL_CHARACTERS, ' ')}`
  return { status, framing, text: [statusLine, ...headerLines, '\r\n'].join('\r\n') }
}

function hasBody(status: number, method: string): boolean {
  return method !== 'HEAD' && status >= 200 && status !== 204 && status !== 304
}

/** Joins folded lines, and ignores any line that is not a header. */
function parseHeaderLines(lines: string[]): Header[] {
  const unfolded: string[] = []
  for (const line of lines) {
    const previous = /^[ \t]/.test(line) ? unfolded.pop() : undefined
    unfolded.push(previous === undefined ? line : `${previous} ${trim(line)}`)
  }
  return unfolded.flatMap((line): Header[] => {
    const colon = line.indexOf(':')
    const name = trim(line.slice(0, Math.max(colon, 0)))
    if (!TOKEN.test(name)) return []
    const replaceControl = (control: string) => (/^location$/i.test(name) ? encodeURIComponent(control) : ' ')
    const value = trim(line.slice(colon + 1)).replace(CONTROL_CHARACTERS, replaceControl)
    return [[name, trim(value)]]
  })
}

/** Works out the framing of the body, and the headers that state it unambiguously. */
function framingOf(headers: Header[]): { framing: Framing; framingHeaders: Header[] } {
  const declared = listValues(headers, 'transfer-encoding')
  const codings = declared.filter((coding) => coding !== 'identity')
  const chunked = codings.at(-1) === 'chunked'
  while (codings.at(-1) === 'chunked') codings.pop()
  if (codings.some((coding) => !/^(x-gzip|gzip|deflate)$/.test(coding))) {
    throw new MalformedResponseError(`the Transfer-Encoding ${show(declared.join(', '))} is not supported`)
  }
  // Compression in Transfer-Encoding is decoded as if it were the last Content-Encoding.
  const compression = codings.map((coding): Header => ['Content-Encoding', coding])
  if (chunked) {
    return { framing: 'chunked', framingHeaders: [...compression, ['Transfer-Encoding', 'chunked']] }
  }
  const length = codings.length > 0 ? undefined : parseContentLength(headers)
  if (length === undefined) return { framing: 'until-close', framingHeaders: compression }
  return { framing: length, framingHeaders: [['Content-Length', String(length)]] }
}

function parseContentLength(headers: Header[]): number | undefined {
  const values = listValues(headers, 'content-length')
  const lengths = new Set(values.map((value) => Number(LENIENT_CONTENT_LENGTH.exec(value)?.[1])))
  if (lengths.has(NaN)) {
    throw new MalformedResponseError(`the Content-Length ${show(values.join(', '))} is invalid`)
  }
  if (lengths.size > 1) {
    throw new MalformedResponseError(
      `it has different values for Content-Length: ${[...lengths].join(' and ')}`,
    )
  }
  // As in curl, a length that is too large for any file is ignored.
  return [...lengths].find(Number.isSafeInteger)
}

/** The response to a HEAD request has no body to frame, so an invalid Content-Length is just dropped. */
function contentLengthForHead(headers: Header[]): Header[] {
  const [length = '', ...others] = new Set(listValues(headers, 'content-length'))
  return /^\d{1,15}$/.test(length) && others.length === 0 ? [['Content-Length', length]] : []
}

/** Returns the comma-separated values of every header with this name, in lowercase. */
function listValues(headers: Header[], lowercaseName: string): string[] {
  return headers
    .flatMap(([name, value]) => (name.toLowerCase() === lowercaseName ? value.toLowerCase().split(',') : []))
    .map(trim)
    .filter(Boolean)
}

// String.prototype.trim would also remove the byte 0xA0, which can be part of a UTF-8 character.
function trim(text: string): string {
  let start = 0
  let end = text.length
  while (start < end && ' \t\r'.includes(text[start] as string)) start++
  while (end > start && ' \t\r'.includes(text[end - 1] as string)) end--
  return text.slice(start, end)
}
