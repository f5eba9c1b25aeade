import { onWindows } from '../runtime.js'
import type { StartPager } from './pager.js'
import { startPosixPager } from './posix.js'
import { startWindowsPager } from './windows.js'

export const startPager: StartPager = onWindows() ? startWindowsPager : startPosixPager
