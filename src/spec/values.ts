import { fileURLToPath } from 'node:url'
import { invalidArgument } from '../errors.js'
import { show } from './describe.js'

/** A path that always opens a file. `file()` creates it. */
export interface FileSpec {
  /** Identifies this spec as a file. */
  readonly kind: 'file'
  /** The path of the file. */
  readonly name: string
}

/** A command to run. `sh` and `command()` create it. */
export interface CommandSpec {
  /** Identifies this spec as a command. */
  readonly kind: 'command'
  /** The command line, for display only. */
  readonly name: string
}

/** The type of `clipboard`. */
export interface ClipboardSpec {
  /** Identifies this spec as the clipboard. */
  readonly kind: 'clipboard'
  /** The name that error messages use. */
  readonly name: 'the clipboard'
}

/** What to open: a path, a `'|command'`, a URL, `'-'`, `clipboard`, or the result of `file()`, `sh` or `command()`. */
export type Spec = string | URL | FileSpec | CommandSpec | ClipboardSpec

/** A Node or web stream, a `Response`, a `Blob`, or a promise of one of these. A handle is a stream too. */
export type StreamSpec = AnyStream | PromiseLike<AnyStream>

type AnyStream =
  NodeJS.ReadableStream | NodeJS.WritableStream | ReadableStream | WritableStream | Response | Blob

export type StreamTarget = { kind: 'stream'; name: string; path: string; stream: unknown }
export type FileTarget = FileSpec
export type CommandTarget = CommandSpec & { args: readonly string[] } & (
    { script: string } | { program: string }
  )
export type UrlTarget = { kind: 'url'; name: string; url: URL; scheme: string; typed?: string }

/** A parsed spec. Its `name` is safe to print. */
export type Target =
  FileTarget | CommandTarget | UrlTarget | StreamTarget | ClipboardSpec | { kind: 'stdio'; name: string }

// Parsed JSON cannot hold a symbol, so data from outside cannot pose as a command. The symbol is
// registered so that the ESM and CommonJS builds take each other's specs.
const TARGET = Symbol.for('anyopen.target')

/**
 * The system clipboard. Pass it to `open` or `copy` to read or write it.
 * @example await open(clipboard, 'w', (out) => out.print('hello'))
 */
export const clipboard: ClipboardSpec = seal({ kind: 'clipboard', name: 'the clipboard' })

/**
 * Marks a path as a file, even if it looks like a command or a URL. Use it for every untrusted path.
 * @example await open(file('|not a command')).text()
 */
export function file(path: string | URL): FileSpec {
  return seal(fileTarget(path))
}

/**
 * Describes a program to run with these arguments. No shell parses them, so they need no quoting.
 * @example await open(command('git', ['log', '--author', name])).readLines()
 */
export function command(program: string, args: readonly (string | number)[] = []): CommandSpec {
  if (typeof program !== 'string' || program === '') {
    throw invalidArgument(`command() takes the name of a program, got ${show(program)}.`)
  }
  if (!Array.isArray(args)) throw invalidArgument(`command() takes an array of arguments, got ${show(args)}.`)
  const words = Array.from(args, toWord)
  return seal({
    kind: 'command',
    name: [toWord(program), ...words].map(quote).join(' '),
    program,
    args: words,
  })
}

export function fileTarget(path: unknown): FileTarget {
  const name = path instanceof URL ? fileURLToPath(path) : path
  if (typeof name !== 'string')
    throw invalidArgument(`A path must be a string or a file: URL, got ${show(name)}.`)
  if (name === '') throw invalidArgument('The path is empty.')
  if (name.includes('\0')) throw invalidArgument(`A path cannot hold a NUL character: ${show(name)}.`)
  return { kind: 'file', name }
}

/** Turns a target into the value that a caller holds. */
export function seal<Sealed extends Target>(target: Sealed): Pick<Sealed, 'kind' | 'name'> {
  const spec = { kind: target.kind, name: target.name }
  return Object.freeze(Object.defineProperty(spec, TARGET, { value: target }))
}

export function unseal(spec: unknown): Target | undefined {
  return (spec as { [TARGET]?: Target } | null | undefined)?.[TARGET]
}

/** A value as a program's argument. Refuses what would not arrive unchanged. */
export function toWord(value: unknown): string {
  if (typeof value === 'number' || typeof value === 'bigint') return String(value)
  if (typeof value !== 'string') {
    throw invalidArgument(`A command's argument must be a string or a number, got ${show(value)}.`)
  }
  if (value.includes('\0') || !value.isWellFormed()) {
    throw invalidArgument(`A command cannot hold a NUL character or half a surrogate pair: ${show(value)}.`)
  }
  return value
}

/** A word as one would type it. For display only: values reach a shell as arguments. */
export function quote(word: string): string {
  return /^[\w%+,./:=@-]+$/.test(word) ? word : `'${word.replaceAll("'", String.raw`'\''`)}'`
}
