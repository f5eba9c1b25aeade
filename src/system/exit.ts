import { onExit } from 'signal-exit'
import { nextTurn } from './promises.js'

/** Runs `cleanUp` if the process exits, also by a signal. Returns the function that calls it off. */
export function atExit(cleanUp: () => void): () => Promise<void> {
  let armed = true
  const remove = onExit(() => {
    if (armed) cleanUp()
  })
  return async () => {
    if (!armed) return
    armed = false
    // Node drops a signal that has come but whose listener is gone. Two turns let a waiting Ctrl-C be handled.
    await nextTurn()
    await nextTurn()
    remove()
  }
}
