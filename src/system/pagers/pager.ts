/** Where standard output goes during `page`. */
export interface Screen {
  /** Restores standard output, and waits for the user to quit. */
  close(): Promise<void>
}

/** Starts a pager on the terminal, and sends standard output to it. */
export type StartPager = (command: string, env: Record<string, string>) => Promise<Screen>

/** The program that a pager's command starts with, if that is plain to see. */
export function firstWordOf(command: string): string | undefined {
  const [, quoted, bare] = /^(?:"([^"$%`]+)"|([\w./+-]+))(?=\s|$)/.exec(command) ?? []
  return quoted ?? bare
}
