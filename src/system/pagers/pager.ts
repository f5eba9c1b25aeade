/** The destination of standard output while `page` is active. */
export interface Pager {
  /** Restores standard output, and waits for the user to quit the pager. */
  close(): Promise<void>
}

/** Starts a pager on the terminal, and sends standard output to it. */
export type StartPager = (command: string, env: Record<string, string>) => Promise<Pager>

/** Returns the program that a shell command starts with, or `undefined` if only a shell could tell. */
export function programOf(command: string): string | undefined {
  const [, quoted, unquoted] = /^(?:"([^"$%`]+)"|([\w./+-]+))(?=\s|$)/.exec(command) ?? []
  return quoted ?? unquoted
}
