import { open } from 'anyopen'

await open('-', 'w', (out) => open('-').eachLine((line) => out.puts(line.toUpperCase())))
