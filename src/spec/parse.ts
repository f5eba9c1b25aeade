import { invalidArgument } from '../errors.js'
import { describeUrl, show } from './describe.js'
import { isBlob, isStream, deferContentErrors } from './options/content.js'
import { hasMethods } from './options/rules.js'
import { fileTarget, toWord, unseal, type StreamTarget, type Target, type UrlTarget } from './values.js'

// A scheme has two letters or more, so that C://x stays a path.
const URL_START = /^(?:(https?|ftps?|data|file):|([a-z][a-z\d+.-]+):\/\/)/i

export function parseSpec(spec: unknown): Target {
  if (typeof spec === 'string') return parseString(spec)
  if (spec instanceof URL) return fromUrl(new URL(spec))
  const target = unseal(spec)
  if (target) return target
  if (isStream(spec) || hasMethods(spec, 'then')) return streamTarget(spec)
  throw invalidArgument(
    `The spec must be a string, a URL, file(), sh\`\`, command(), clipboard or a stream, got ${show(spec)}.`,
  )
}

export function urlTarget(url: URL): UrlTarget {
  return { kind: 'url', name: describeUrl(url), url, scheme: url.protocol.slice(0, -1) }
}

/** A file's stream and a File have a name, whose extension may say how they are packed. */
function streamTarget(stream: unknown): StreamTarget {
  const { path, name } = stream as Record<string, unknown>
  const own = isBlob(stream) ? name : hasMethods(stream, 'close') ? path : undefined
  deferContentErrors(stream)
  return {
    kind: 'stream',
    stream,
    name: typeof own === 'string' ? own : 'the stream',
    path: typeof own === 'string' ? own : '',
  }
}

function parseString(spec: string): Target {
  if (spec === '') throw invalidArgument("The spec is empty. Pass a path, a '|command', a URL or '-'.")
  if (spec === '-') return { kind: 'stdio', name: '-' }
  if (spec.startsWith('|')) return parseCommand(spec.slice(1))
  const start = URL_START.exec(spec)
  if (!start) return fileTarget(spec)
  const target = fromUrl(parseUrl(spec, (start[1] ?? start[2] ?? '').toLowerCase()))
  return target.kind === 'url' ? { ...target, typed: spec } : target
}

function parseCommand(script: string): Target {
  const name = toWord(script).trim()
  if (name === '') throw invalidArgument("The spec has no command after its '|'.")
  return { kind: 'command', name, script, args: [] }
}

function parseUrl(spec: string, scheme: string): URL {
  // The URL parser would drop these characters, and so name another file.
  if (/^(s?ftp|ftps|file)$/.test(scheme) && /[\0\r\n]/.test(spec)) {
    throw invalidArgument(`A URL of the scheme ${scheme}: cannot hold CR, LF or NUL.`)
  }
  try {
    return new URL(spec)
  } catch {
    // Neither the text nor Node's error, which holds it, is passed on: it may have a password in it.
    throw invalidArgument(
      `The spec starts with ${scheme}: but is not a valid URL. If it is a path, use file().`,
    )
  }
}

function fromUrl(url: URL): Target {
  if (url.protocol !== 'file:') return urlTarget(url)
  try {
    return fileTarget(url)
  } catch (error) {
    throw invalidArgument(`${describeUrl(url)} names no local path: ${(error as Error).message}`)
  }
}
