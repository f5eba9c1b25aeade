import type { StartFilter } from '../packing/filter.js'
import type { AnyMode } from '../spec/mode.js'
import { ignore } from '../system/promises.js'
import { createEncoder } from '../text/encoder.js'
import { DuplexHandle } from './duplex.js'
import type { EditorHandle } from './editor.js'
import type { Opened } from './opened.js'
import { ReaderHandle } from './reader.js'
import { WriterHandle } from './writer.js'
import { outputOf } from './writing/output.js'

export type Handle = ReaderHandle | WriterHandle | DuplexHandle | EditorHandle

export async function toHandle(opened: Opened, mode: AnyMode, packer?: StartFilter): Promise<Handle> {
  try {
    if (mode === 'r') return new ReaderHandle(opened)
    if (opened.channel.editor) return await toEditor(opened)
    const output = await outputOf(opened, mode, packer)
    return mode === 'r+' ? new DuplexHandle(output) : new WriterHandle(output)
  } catch (error) {
    await opened.ending.abort(error).catch(ignore)
    throw error
  }
}

async function toEditor(opened: Opened): Promise<EditorHandle> {
  const { options, subject, channel } = opened
  const encoder = await createEncoder(options.encoding, subject.name, channel.outlet?.existing)
  const { EditorHandle } = await import('./editor.js')
  return new EditorHandle(
    { ...opened, options: { ...options, compression: 'none', start: undefined, end: undefined } },
    encoder,
  )
}
