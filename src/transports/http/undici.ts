// On loading, undici installs its own Agent as the dispatcher of Node's fetch, unless there is one. Touching
// Headers makes Node install the one that it would have used anyway.
let loading: Promise<typeof import('undici')> | undefined

export type Undici = Awaited<NonNullable<typeof loading>>

export function loadUndici(): Promise<Undici> {
  if (!loading) Reflect.get(globalThis, 'Headers')
  return (loading ??= import('undici'))
}
