import { invalidArgument } from '../../errors.js'
import { UNKNOWN_TYPE } from '../../network/url-metadata.js'
import { show } from '../../spec/describe.js'
import { charsetName } from '../../spec/options/charset-names.js'
import { isBlob, isBytes, toBuffer, type Content } from '../../spec/options/content.js'
import type { OpenOptions } from '../../spec/options/options.js'
import { tagOf } from '../../spec/options/rules.js'
import { readAll, type Source } from '../../system/streams/source.js'
import { contentSource, sizeOfContent } from '../stream/content.js'

/** What the options `body` and `json` stand for. */
export interface RequestBody {
  type: string | undefined
  size: number | undefined
  /** Whether `open` may be called again. */
  repeatable: boolean
  open(): Buffer | Source
}

export async function requestBody({ body, json, encoding }: OpenOptions): Promise<RequestBody | undefined> {
  if (json !== undefined && body !== undefined)
    throw invalidArgument("Pass either 'body' or 'json', not both.")
  if (json !== undefined) return fromBytes(Buffer.from(serialised(json)), 'application/json')
  if (body === undefined) return undefined
  if (tagOf(body) === 'URLSearchParams') {
    return fromBytes(
      Buffer.from((body as URLSearchParams).toString()),
      'application/x-www-form-urlencoded;charset=UTF-8',
    )
  }
  const content = tagOf(body) === 'FormData' ? toMultipart(body as FormData) : await (body as Content)
  const open = () => contentSource(content, encoding, "the option 'body'")
  if (isBlob(content)) return { type: content.type || undefined, size: content.size, repeatable: true, open }
  if (typeof content === 'string' || isBytes(content) || Array.isArray(content)) {
    const type =
      typeof content === 'string'
        ? `text/plain;charset=${encoding ? charsetName(encoding) : 'UTF-8'}`
        : undefined
    return fromBytes(isBytes(content) ? toBuffer(content) : await readAll(open()), type)
  }
  return { type: undefined, size: sizeOfContent(content), repeatable: false, open }
}

function fromBytes(bytes: Buffer, type: string | undefined): RequestBody {
  return { type, size: bytes.length, repeatable: true, open: () => bytes }
}

function serialised(json: unknown): string {
  const text = JSON.stringify(json) as string | undefined
  if (text === undefined) {
    throw invalidArgument(`The option 'json' must be a value that JSON can hold, got ${show(json)}.`)
  }
  return text
}

/** As a Blob, its size is known, it can be sent again, and its files are not read until they are sent. */
function toMultipart(form: FormData): Blob {
  const boundary = `anyopen-${crypto.randomUUID()}`
  const withCrlf = (text: string) => text.replace(/\r\n|\r|\n/g, '\r\n')
  const quoted = (text: string) => `"${text.replace(/["\r\n]/g, encodeURIComponent)}"`
  const parts = [...form].flatMap(([name, value]) => {
    const head = `--${boundary}\r\nContent-Disposition: form-data; name=${quoted(withCrlf(name))}`
    if (typeof value === 'string') return [`${head}\r\n\r\n${withCrlf(value)}\r\n`]
    return [
      `${head}; filename=${quoted(value.name)}\r\nContent-Type: ${value.type || UNKNOWN_TYPE}\r\n\r\n`,
      value,
      '\r\n',
    ]
  })
  return new Blob([...parts, `--${boundary}--\r\n`], { type: `multipart/form-data; boundary=${boundary}` })
}
