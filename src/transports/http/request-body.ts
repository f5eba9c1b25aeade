import { invalidArgument } from '../../errors.js'
import { DEFAULT_CONTENT_TYPE } from '../../network/url-metadata.js'
import { show } from '../../spec/describe.js'
import { charsetName } from '../../spec/options/charset-names.js'
import { isBlob, isBytes, toBuffer, type Content } from '../../spec/options/content.js'
import type { OpenOptions } from '../../spec/options/options.js'
import { tagOf } from '../../spec/options/rules.js'
import { readAll, type Source } from '../../system/streams/source.js'
import { contentSource, sizeOfContent } from '../stream/content.js'

/** The request body that the option `body` or `json` describes. */
export interface RequestBody {
  type: string | undefined
  size: number | undefined
  /** Whether `open` may be called more than once. */
  repeatable: boolean
  open(): Buffer | Source
}

export async function requestBody({ body, json, encoding }: OpenOptions): Promise<RequestBody | undefined> {
  if (json !== undefined && body !== undefined) {
    throw invalidArgument("Pass either 'body' or 'json', not both.")
  }
  if (json !== undefined) return fromBytes(Buffer.from(stringify(json)), 'application/json')
  if (body === undefined) return undefined
  if (tagOf(body) === 'URLSearchParams') {
    const bytes = Buffer.from((body as URLSearchParams).toString())
    return fromBytes(bytes, 'application/x-www-form-urlencoded;charset=UTF-8')
  }
  const content = tagOf(body) === 'FormData' ? toMultipart(body as FormData) : await (body as Content)
  const open = () => contentSource(content, encoding, "the option 'body'")
  if (isBlob(content)) return { type: content.type || undefined, size: content.size, repeatable: true, open }
  if (typeof content === 'string') {
    const charset = encoding ? charsetName(encoding) : 'UTF-8'
    return fromBytes(await readAll(open()), `text/plain;charset=${charset}`)
  }
  if (isBytes(content)) return fromBytes(toBuffer(content), undefined)
  if (Array.isArray(content)) return fromBytes(await readAll(open()), undefined)
  return { type: undefined, size: sizeOfContent(content), repeatable: false, open }
}

function fromBytes(bytes: Buffer, type: string | undefined): RequestBody {
  return { type, size: bytes.length, repeatable: true, open: () => bytes }
}

function stringify(json: unknown): string {
  const text = JSON.stringify(json) as string | undefined
  if (text === undefined) {
    throw invalidArgument(`The option 'json' must be serializable as JSON, got ${show(json)}.`)
  }
  return text
}

/** Encodes a form as a Blob, which has a known size, can be sent again, and reads its files only while it is sent. */
function toMultipart(form: FormData): Blob {
  const boundary = `anyopen-${crypto.randomUUID()}`
  const toCrlf = (text: string) => text.replace(/\r\n|\r|\n/g, '\r\n')
  const quote = (text: string) => `"${text.replace(/["\r\n]/g, encodeURIComponent)}"`
  const parts = [...form].flatMap(([name, value]) => {
    const start = `--${boundary}\r\nContent-Disposition: form-data; name=${quote(toCrlf(name))}`
    if (typeof value === 'string') return [`${start}\r\n\r\n${toCrlf(value)}\r\n`]
    const type = value.type || DEFAULT_CONTENT_TYPE
    return [`${start}; filename=${quote(value.name)}\r\nContent-Type: ${type}\r\n\r\n`, value, '\r\n']
  })
  return new Blob([...parts, `--${boundary}--\r\n`], { type: `multipart/form-data; boundary=${boundary}` })
}
