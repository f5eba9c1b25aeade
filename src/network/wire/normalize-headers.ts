// The head of a reply, as servers send it and as a strict parser wants it.
import { show } from '../../spec/describe.js'
import { TOKEN } from '../../spec/options/headers.js'

/** A reply that cannot be read without guessing. Its message finishes the sentence "The reply cannot be read: …". */
export class Unreadable extends Error {}

export interface Head {
  status: number
  /** The same text if it was sound. */
  text: string
  /** A count of bytes, chunks, or all until the connection ends. */
  body: number | 'chunks' | 'rest'
}

// Each line is plain, and the one field that frames the body is among them at most once.
const SOUND =
  /^HTTP\/1\.[01] ([1-9]\d\d) [\t -~\x80-\xff]*\r\n(?:[\w!#$%&'*+.^`|~-]+:[\t -~\x80-\xff]*\r\n)*\r\n$/
const FRAMING = /\n(?:content-length|transfer-encoding):[^\r]*/gi
const SOUND_FRAMING = /^\n(?:content-length: *(\d{1,15})|transfer-encoding: *chunked)$/i
// eslint-disable-next-line no-control-regex -- these are what is looked for
const CONTROLS = /[\0-\x08\n-\x1f\x7f]/g

type Field = [name: string, value: string]

/** Takes a whole head in Latin-1, with its blank line. */
export function normalizeHeaders(text: string, method: string): Head {
  return soundHead(text, method) ?? rebuiltHead(text, method)
}

function soundHead(text: string, method: string): Head | undefined {
  const status = Number(SOUND.exec(text)?.[1])
  const fields = text.match(FRAMING) ?? []
  if (!status || fields.length > 1) return undefined
  if (!fields[0]) return { status, text, body: hasBody(status, method) ? 'rest' : 0 }
  const framing = SOUND_FRAMING.exec(fields[0])
  if (!framing || status === 204 || status === 304) return undefined
  return { status, text, body: !hasBody(status, method) ? 0 : framing[1] ? Number(framing[1]) : 'chunks' }
}

function rebuiltHead(text: string, method: string): Head {
  const [first = '', ...lines] = text.split(/\r*\n/)
  const [, version, code, reason = ''] =
    /^HTTP\/(\d(?:\.\d+)?)[ \t]+([1-9]\d\d)(?!\d)[ \t]*([^]*)$/i.exec(first) ?? []
  if (!code) throw new Unreadable(`its status line is ${show(first)}`)
  const status = Number(code)
  const all = fieldsOf(lines)
  const { body, framing } = hasBody(status, method)
    ? framingOf(all)
    : { body: 0, framing: method === 'HEAD' ? statedLength(all) : [] }
  const fields = [...all.filter(([name]) => !/^(content-length|transfer-encoding)$/i.test(name)), ...framing]
  const top = `HTTP/${version === '1.0' && body !== 'chunks' ? '1.0' : '1.1'} ${code} ${reason.replace(CONTROLS, ' ')}`
  return { status, body, text: [top, ...fields.map((field) => field.join(': ')), '\r\n'].join('\r\n') }
}

function hasBody(status: number, method: string): boolean {
  return method !== 'HEAD' && status >= 200 && status !== 204 && status !== 304
}

/** Folded lines are joined, and a line that is no field is passed over. */
function fieldsOf(lines: string[]): Field[] {
  const unfolded: string[] = []
  for (const line of lines) {
    unfolded.push(/^[ \t]/.test(line) && unfolded.length > 0 ? `${unfolded.pop()} ${trim(line)}` : line)
  }
  return unfolded.flatMap((line): Field[] => {
    const colon = line.indexOf(':')
    const name = trim(line.slice(0, Math.max(colon, 0)))
    const clean = (control: string) => (/^location$/i.test(name) ? encodeURIComponent(control) : ' ')
    return TOKEN.test(name) ? [[name, trim(trim(line.slice(colon + 1)).replace(CONTROLS, clean))]] : []
  })
}

function framingOf(fields: Field[]): { body: Head['body']; framing: Field[] } {
  const codings = listOf(fields, 'transfer-encoding').filter((coding) => coding !== 'identity')
  const chunked = codings.at(-1) === 'chunked'
  while (codings.at(-1) === 'chunked') codings.pop()
  if (codings.some((coding) => !/^(x-gzip|gzip|deflate)$/.test(coding))) {
    throw new Unreadable(
      `its Transfer-Encoding, ${show(listOf(fields, 'transfer-encoding').join(', '))}, cannot be undone`,
    )
  }
  // Packing for the transfer is undone as the last of the content's codings.
  const packing = codings.map((coding): Field => ['Content-Encoding', coding])
  if (chunked) return { body: 'chunks', framing: [...packing, ['Transfer-Encoding', 'chunked']] }
  const length = codings.length > 0 ? undefined : lengthOf(fields)
  if (length === undefined) return { body: 'rest', framing: packing }
  return { body: length, framing: [['Content-Length', String(length)]] }
}

function lengthOf(fields: Field[]): number | undefined {
  const values = listOf(fields, 'content-length')
  const lengths = new Set(
    values.map((value) => Number(/^\+?(\d+)(?:[ \t]*;|$|[ \t]+bytes$)/.exec(value)?.[1])),
  )
  if (lengths.has(NaN)) throw new Unreadable(`its Content-Length is ${show(values.join(', '))}`)
  if (lengths.size > 1) {
    throw new Unreadable(`it has different values for Content-Length: ${[...lengths].join(' and ')}`)
  }
  // As in curl, a length beyond any file's is none.
  return [...lengths].find(Number.isSafeInteger)
}

/** The length in the reply to a HEAD frames nothing, so a bad one is only left out. */
function statedLength(fields: Field[]): Field[] {
  const [only = '', ...others] = new Set(listOf(fields, 'content-length'))
  return /^\d{1,15}$/.test(only) && others.length === 0 ? [['Content-Length', only]] : []
}

function listOf(fields: Field[], wanted: string): string[] {
  return fields
    .flatMap(([name, value]) => (name.toLowerCase() === wanted ? value.toLowerCase().split(',') : []))
    .map(trim)
    .filter(Boolean)
}

// String's own trim would take the byte A0, which may be part of a UTF-8 character.
function trim(text: string): string {
  let [start, end] = [0, text.length]
  while (start < end && ' \t\r'.includes(text[start] as string)) start++
  while (end > start && ' \t\r'.includes(text[end - 1] as string)) end--
  return text.slice(start, end)
}
