import type { StartFilter } from '../packing/filter.js'
import type { Mode } from '../spec/mode.js'
import { ignore } from '../system/promises.js'
import { DuplexHandle } from './duplex.js'
import type { Opened } from './opened.js'
import { ReaderHandle } from './reader.js'
import { WriterHandle } from './writer.js'
import { outputOf } from './writing/output.js'

export type Handle = ReaderHandle | WriterHandle | DuplexHandle

export async function toHandle(opened: Opened, mode: Mode, packer?: StartFilter): Promise<Handle> {
  try {
    if (mode === 'r') return new ReaderHandle(opened)
    const output = await outputOf(opened, mode, packer)
    return mode === 'r+' ? new DuplexHandle(output) : new WriterHandle(output)
  } catch (error) {
    await opened.ending.abort(error).catch(ignore)
    throw error
  }
}
