// What the zip and tar readers provide. Choosing a member, and `members()`, are built once on top of this.
import type { Source } from '../system/streams/source.js'

/** One entry of an archive. */
export interface Entry {
  /** The path as it is stored, decoded but not normalized. */
  path: string
  /** A hard link is a file. */
  type: 'file' | 'directory' | 'symbolic link' | 'special file'
  size: number
  lastModified: Date | undefined
  /**
   * Can be called once. Rejects with `ERR_ARCHIVE` if this entry alone cannot be read. Closing the result does not
   * close the archive.
   */
  open(): Promise<Source>
  /** Returns the whole content if it is in memory, which saves opening a small entry. It must not be changed or kept. */
  peek?: () => Buffer | undefined
  /** Set on a hard link whose size and content are unknown without reading the archive again. Use the result instead. */
  resolve?: () => Promise<Entry>
}

/** Goes through the entries of an archive in order. Only one entry is open at a time. */
export interface EntryReader {
  /** Whether an entry can still be opened after `next()` has moved past it. */
  readonly seekable: boolean
  /** Skips what is left of the current entry. Resolves to `undefined` at the end of the archive. */
  next(): Promise<Entry | undefined>
  /** Closes the archive's source. */
  close(): Promise<void>
  abort(error: unknown): Promise<void>
}

/** Decodes a path that is not marked as UTF-8. Returns `undefined` if the format's own default should apply. */
export type PathDecoder = (bytes: Buffer) => string | undefined
