import type { Entry } from '../../../archives/entry.js'
import { show } from '../../../spec/describe.js'
import type { OpenOptions } from '../../../spec/options/options.js'
import { ignore, RESOLVED } from '../../../system/promises.js'
import type { Source } from '../../../system/streams/source.js'
import type { AnyChannel } from '../../../transports/transport.js'
import { createOpened, type Opened } from '../../opened.js'
import type { ArchiveMember } from '../../types.js'
import { Input } from '../input.js'
import { ReadMethods } from '../read-methods.js'
import { MEMBER_TEXT_FORM } from './open-member.js'

/** The channel of one member from `members()`. Its entry is opened by the first read, so skipping it costs nothing. */
export class ListedMember implements AnyChannel {
  readonly methods: ReadMethods
  readonly metadata: Pick<ArchiveMember, 'name' | 'lastModified'>
  readonly textForm = MEMBER_TEXT_FORM
  readonly extent: { size: number }
  readonly #entry: Entry
  #content: Source | undefined
  #reading: Promise<Buffer | null> | undefined
  #closing: Promise<void> | undefined
  #stopping: Promise<void> | undefined
  #stopReason: Error | undefined

  constructor(entry: Entry, archive: Opened, options: OpenOptions) {
    this.#entry = entry
    this.metadata = { name: entry.path, lastModified: entry.lastModified }
    this.extent = { size: entry.size }
    const name = `${show(entry.path)} in ${archive.description.name}`
    const description = { kind: 'stream', name, path: entry.path } as const
    this.methods = new ReadMethods(new Input(createOpened(this, description, options, archive.site)))
  }

  get content(): Buffer | undefined {
    return this.#entry.peek?.()
  }

  read(): Promise<Buffer | null> {
    this.#reading = this.#read()
    return this.#reading
  }

  close(): Promise<void> {
    this.#closing ??= this.#content?.close()
    return this.#closing ?? RESOLVED
  }

  abort(): Promise<void> {
    return this.close().catch(ignore)
  }

  /** Makes every read fail from now on, also of bytes that are buffered, and ends a decompressor that the member has. */
  stop(reason: Error): Promise<void> | undefined {
    if (this.#stopReason) return this.#stopping
    this.#stopReason = reason
    const { cursor } = this.methods.input
    const isOpen = cursor.started && !cursor.buffer.complete
    cursor.bytes().stop(reason)
    if (isOpen) this.#stopping = cursor.abort(reason).catch(ignore)
    return this.#stopping
  }

  /** Like `stop`, and also waits until no read of this member is using the archive's source. */
  expire(reason: Error): Promise<unknown> | undefined {
    const stopping = this.stop(reason)
    return stopping?.then(() => this.#reading).catch(ignore)
  }

  async #read(): Promise<Buffer | null> {
    if (this.#stopReason) throw this.#stopReason
    if (this.#content) return this.#content.read()
    this.#content = await this.#entry.open()
    if (!this.methods.input.opened.closer.started) return this.#content.read()
    await this.close()
    return null
  }
}
