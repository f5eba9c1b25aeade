export interface PageOptions {
  /**
   * A shell command. Empty or `cat` means no pager.
   * @default the variable PAGER, else less, else more
   */
  pager?: string | undefined
  /**
   * Exit the process with status 0 when the user quits early. This also ends a synchronous loop.
   * @default false
   */
  exitOnQuit?: boolean | undefined
}
