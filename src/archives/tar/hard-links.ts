import { OpenError } from '../../errors.js'
import { EMPTY_SOURCE, type Source } from '../../system/streams/source.js'
import type { Archive, RandomAccess } from '../archive.js'
import type { PathDecoder } from '../entry.js'
import { spool } from '../spool.js'
import { TarHeaders, type TarHeader } from './headers.js'
import { TarInput, type Span } from './input.js'
import { LinkIndex, linkKey } from './link-index.js'

// Decompressing from the start for each link takes quadratic time. After this many links, all targets are saved.
const MAX_REREADS = 3

interface SavedTargets {
  file: RandomAccess
  /** Maps the offset of a target in the archive to its offset in `file`. */
  offsets: Map<number, number>
}

/** Finds and reads the targets of hard links. That can take further passes over the archive. */
export class HardLinks {
  readonly #archive: Archive
  readonly #decodePath: PathDecoder
  /** The further passes that are in progress. */
  readonly #passes = new Set<Source>()
  #index = new LinkIndex()
  #targetKeys: Set<string> | undefined
  #saved: SavedTargets | undefined
  #rereads = 0
  #closed = false

  constructor(archive: Archive, decodePath: PathDecoder) {
    this.#archive = archive
    this.#decodePath = decodePath
  }

  /** Records the next entry. Returns the entry that has its content, if that is known without another pass. */
  add(header: TarHeader): TarHeader | undefined {
    return this.#index.add(header)
  }

  /** Whether `search` could find a target that `add` did not. */
  get canSearch(): boolean {
    return this.#index.hasForgotten && this.#archive.reopen !== undefined
  }

  /** Replaces the index with one of all targets, so it is needed only once. Entries after `link` must be added again. */
  async search(link: TarHeader): Promise<TarHeader | undefined> {
    const index = new LinkIndex(await this.#findTargetKeys())
    for await (const [header] of this.#walk()) {
      const original = index.add(header)
      if (header.start < link.start) continue
      this.#index = index
      return original
    }
    return undefined
  }

  /** Opens the content of an earlier entry of a compressed archive. */
  async open(target: Span): Promise<Source> {
    if (this.#rereads++ === MAX_REREADS) await this.#saveTargets()
    const offset = this.#saved?.offsets.get(target.start)
    if (this.#saved && offset !== undefined) {
      const { file } = this.#saved
      await file.seek(offset, offset + target.size)
      return { ...EMPTY_SOURCE, read: () => file.read() }
    }
    const [input, close] = await this.#startPass()
    return { read: input.reader(target), close, abort: close }
  }

  async close(): Promise<void> {
    this.#closed = true
    await Promise.all([this.#saved?.file.close(), ...Array.from(this.#passes, (pass) => pass.close())])
  }

  async #findTargetKeys(): Promise<Set<string>> {
    if (this.#targetKeys) return this.#targetKeys
    const keys = new Set<string>()
    for await (const [{ type, linkPath }] of this.#walk()) {
      if (type === 'hard link') keys.add(linkKey(linkPath))
    }
    this.#targetKeys = keys
    return keys
  }

  /** Copies the targets of all links to a temporary file, as far as they fit into the limit for such a file. */
  async #saveTargets(): Promise<void> {
    const offsets = new Map<number, number>()
    const chunks = this.#readTargets(await this.#findTargetKeys(), offsets)
    try {
      const file = await spool(async () => (await chunks.next()).value ?? null, this.#archive)
      this.#saved = { file, offsets }
      if (this.#closed) await file.close()
    } finally {
      await chunks.return(undefined)
    }
  }

  async *#readTargets(keys: Set<string>, offsets: Map<number, number>): AsyncGenerator<Buffer, undefined> {
    let size = 0
    for await (const [header, input] of this.#walk()) {
      const isTarget = header.type === 'file' && keys.has(linkKey(header.path))
      if (!isTarget || size + header.size > this.#archive.maxDecompressedSize) continue
      const read = input.reader(header)
      for (let chunk; (chunk = await read());) yield chunk
      offsets.set(header.start, size)
      size += header.size
    }
  }

  /** Goes through the headers again. It ends quietly at damaged data, which the main pass reports when it gets there. */
  async *#walk(): AsyncGenerator<[TarHeader, TarInput]> {
    const [input, close] = await this.#startPass()
    try {
      const headers = new TarHeaders(input, this.#decodePath)
      for (let header; !this.#closed && (header = await headers.next());) yield [header, input]
    } catch (error) {
      const isDamage = error instanceof OpenError && ['ERR_TRUNCATED', 'ERR_COMPRESSION'].includes(error.code)
      if (!isDamage) throw error
    } finally {
      await close()
    }
  }

  async #startPass(): Promise<[TarInput, close: () => Promise<void>]> {
    const source = (await this.#archive.reopen?.()) as Source
    const close = async () => {
      if (this.#passes.delete(source)) await source.close()
    }
    this.#passes.add(source)
    if (this.#closed) await close()
    return [new TarInput({ name: this.#archive.name, source, randomAccess: undefined }), close]
  }
}
