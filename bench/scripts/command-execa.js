import { execa } from 'execa'
import { peakMemory } from '../peers/memory.js'

const { stdout } = await execa(process.argv[2], { shell: true, stripFinalNewline: false })
console.log(JSON.stringify({ result: stdout, memory: peakMemory() }))
