import type { StartFilter } from '../compression/filter.js'
import type { AnyMode } from '../spec/mode.js'
import { ignore } from '../system/promises.js'
import { createEncoder } from '../text/encoder.js'
import { DuplexHandle } from './duplex.js'
import type { EditorHandle } from './editor.js'
import type { Opened } from './opened.js'
import type { ReaderHandle } from './reader.js'
import { WriterHandle } from './writer.js'
import { cannotAppendError, createOutput, existingFormatOf } from './writing/output.js'

export type Handle = ReaderHandle | WriterHandle | DuplexHandle | EditorHandle

/** Wraps a channel that is open for writing in the handle for its mode. Aborts the channel if that fails. */
export async function createWritableHandle(
  opened: Opened,
  mode: AnyMode,
  startCompressor?: StartFilter,
): Promise<Handle> {
  try {
    if (opened.channel.editor) return await toEditor(opened)
    const output = await createOutput(opened, mode, startCompressor)
    return mode === 'r+' ? new DuplexHandle(output) : new WriterHandle(output)
  } catch (error) {
    await opened.closer.abort(error).catch(ignore)
    throw error
  }
}

async function toEditor(opened: Opened): Promise<EditorHandle> {
  const { options, description } = opened
  const existing = await existingFormatOf(opened)
  const encoder = await createEncoder(options, description.name, existing)
  const assertTextAllowed = () => {
    if (existing?.format && options.compression !== 'none') {
      throw cannotAppendError(description.name, existing.format)
    }
  }
  const { EditorHandle } = await import('./editor.js')
  // An editor works on the exact bytes of the whole file.
  const editorOptions = { ...options, compression: 'none', start: undefined, end: undefined } as const
  return new EditorHandle({ ...opened, options: editorOptions }, { encoder, beforeText: assertTextAllowed })
}
