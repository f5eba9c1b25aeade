import { invalidArgument } from '../errors.js'
import { describeUrl, show } from './describe.js'
import { isBlob, isStream, deferContentErrors } from './options/content.js'
import { hasMethods } from './options/rules.js'
import { STORE_SCHEMES } from './options/store-options.js'
import {
  fileTarget,
  toArgument,
  targetOfSpec,
  type StreamTarget,
  type Target,
  type UrlTarget,
} from './values.js'

// A scheme must have at least two characters, so that the Windows path C://x is not taken for a URL.
const URL_START = /^(?:(https?|ftps?|data|file):|([a-z][a-z\d+.-]+):\/\/)/i

/** Works out what a spec refers to: a file, a command, a URL, a stream, standard I/O or the clipboard. */
export function parseSpec(spec: unknown): Target {
  if (typeof spec === 'string') return parseString(spec)
  if (spec instanceof URL) return fromUrl(new URL(spec))
  const target = targetOfSpec(spec)
  if (target) return target
  if (isStream(spec) || hasMethods(spec, 'then')) return streamTarget(spec)
  throw invalidArgument(
    `The spec must be a string, a URL, file(), sh\`\`, command(), clipboard or a stream, got ${show(spec)}.`,
  )
}

export function urlTarget(url: URL): UrlTarget {
  return { kind: 'url', name: describeUrl(url), url, scheme: url.protocol.slice(0, -1) }
}

function streamTarget(stream: unknown): StreamTarget {
  const fileName = fileNameOf(stream)
  deferContentErrors(stream)
  return { kind: 'stream', stream, name: fileName ?? 'the stream', path: fileName ?? '' }
}

/** The name of a `File`, or the path of an `fs` stream. Its extension may indicate the compression format. */
function fileNameOf(stream: unknown): string | undefined {
  const { path, name } = stream as Record<string, unknown>
  if (isBlob(stream)) return typeof name === 'string' ? name : undefined
  return hasMethods(stream, 'close') && typeof path === 'string' ? path : undefined
}

function parseString(spec: string): Target {
  if (spec === '') throw invalidArgument("The spec is empty. Pass a path, a '|command', a URL or '-'.")
  if (spec === '-') return { kind: 'stdio', name: '-' }
  if (spec.startsWith('|')) return parseCommand(spec.slice(1))
  const match = URL_START.exec(spec)
  if (!match) return fileTarget(spec)
  const scheme = (match[1] ?? match[2] ?? '').toLowerCase()
  const target = fromUrl(parseUrl(spec, scheme))
  return target.kind === 'url' ? { ...target, rawUrl: spec } : target
}

function parseCommand(script: string): Target {
  const name = toArgument(script).trim()
  if (name === '') throw invalidArgument("The spec has no command after its '|'.")
  return { kind: 'command', name, script, args: [] }
}

function parseUrl(spec: string, scheme: string): URL {
  // The URL parser would drop these characters, so the URL would refer to a different file.
  if (/^(s?ftp|ftps|file)$/.test(scheme) && /[\0\r\n]/.test(spec)) {
    throw invalidArgument(`A URL with the scheme ${scheme}: cannot contain CR, LF or NUL.`)
  }
  const urlText = STORE_SCHEMES.get(scheme) === 's3' ? encodeBucketColons(spec) : spec
  try {
    return new URL(urlText)
  } catch {
    // The spec may contain a password. So the message does not quote it, and Node's error is not used as the cause.
    throw invalidArgument(
      `The spec starts with ${scheme}: but is not a valid URL. If it is a path, use file().`,
    )
  }
}

/** In `s3://tenant:bucket/key` and in an ARN, a colon does not start a port. */
function encodeBucketColons(spec: string): string {
  if (URL.canParse(spec)) return spec
  // This may be an access key and a secret that contains a slash. It must not be printed or sent as a bucket.
  if (/^\w+:\/\/(?!arn:)[^/]*:[^@]*@[^/]*\//.test(spec)) {
    throw invalidArgument(
      'This s3: URL seems to contain credentials, which go in the options or the environment. If it names tenant:bucket, write the colon as %3A.',
    )
  }
  return spec.replace(/(?<=^\w+:\/\/)[\w.:-]+(?=\/|$)/, encodeURIComponent)
}

function fromUrl(url: URL): Target {
  if (url.protocol !== 'file:') return urlTarget(url)
  try {
    return fileTarget(url)
  } catch (error) {
    throw invalidArgument(`${describeUrl(url)} is not a valid local path: ${(error as Error).message}`)
  }
}
