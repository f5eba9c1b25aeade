// Looks up a book in Open Library, or in a compatible API.
// Usage: npx tsx examples/isbn.ts ISBN [API_URL]
import { open } from 'anyopen'

interface Book {
  title: string
  authors?: { name: string }[]
}

const [isbn = '', api = 'https://openlibrary.org/api/books'] = process.argv.slice(2)

function digitsOf(text: string): string {
  const digits = text.replace(/[\s-]/g, '')
  if (!/^(\d{9}[\dX]|\d{13})$/i.test(digits)) throw new Error('Usage: isbn.ts ISBN [API_URL]')
  return digits
}

function firstBook(books: Record<string, Book>): Book {
  const [book] = Object.values(books)
  if (!book) throw new Error(`No book has the ISBN ${isbn}.`)
  return book
}

await Promise.resolve(isbn)
  .then(digitsOf)
  .then((digits) => new URL(`?bibkeys=ISBN:${digits}&jscmd=data&format=json`, api))
  .then((url) => open(url, { allow: ['http', 'https'] }).json<Record<string, Book>>())
  .then(firstBook)
  .then(({ title, authors = [] }) => [title, ...authors.map(({ name }) => name)].join(', '))
  .then(console.log, (error: Error) => {
    console.error(error.message)
    process.exitCode = 1
  })
