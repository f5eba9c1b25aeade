import type { StartFilter } from '../compression/filter.js'
import type { AnyMode } from '../spec/mode.js'
import { ignore } from '../system/promises.js'
import { createEncoder } from '../text/encoder.js'
import { DuplexHandle } from './duplex.js'
import type { EditorHandle } from './editor.js'
import type { Opened } from './opened.js'
import { ReaderHandle } from './reader.js'
import { WriterHandle } from './writer.js'
import { cannotAppend, existingFormatOf, outputOf } from './writing/output.js'

export type Handle = ReaderHandle | WriterHandle | DuplexHandle | EditorHandle

export async function toHandle(opened: Opened, mode: AnyMode, packer?: StartFilter): Promise<Handle> {
  try {
    if (mode === 'r') return new ReaderHandle(opened)
    if (opened.channel.editor) return await toEditor(opened)
    const output = await outputOf(opened, mode, packer)
    return mode === 'r+' ? new DuplexHandle(output) : new WriterHandle(output)
  } catch (error) {
    await opened.closer.abort(error).catch(ignore)
    throw error
  }
}

async function toEditor(opened: Opened): Promise<EditorHandle> {
  const { options, description: subject } = opened
  const form = await existingFormatOf(opened)
  const encoder = await createEncoder(options, subject.name, form)
  const refuseText = () => {
    if (form?.format && options.compression !== 'none') throw cannotAppend(subject.name, form.format)
  }
  const { EditorHandle } = await import('./editor.js')
  const exact = { ...options, compression: 'none', start: undefined, end: undefined } as const
  return new EditorHandle({ ...opened, options: exact }, { encoder, beforeText: refuseText })
}
