// Sort keys and cursors are made of this, so it must never change.

// Accents, and the vowel marks of Hebrew and Arabic. Other scripts' marks tell words apart.
const ACCENTS =
  /[\u0300-\u036f]|[\u1ab0-\u1aff]|[\u1dc0-\u1dff]|(?=\p{Mn})[\u0591-\u05c7]|[\u064b-\u065f]|\u0670|\u0640|\p{Default_Ignorable_Code_Point}/gu

const PLAIN_LETTERS: Record<string, string> = {
  ø: 'o',
  ł: 'l',
  đ: 'd',
  ħ: 'h',
  æ: 'ae',
  œ: 'oe',
  ς: 'σ',
  ß: 'ss',
}

/** The text without letter case or accents. */
export function fold(text: string): string {
  if (/^[\t\n\r -~]*$/.test(text)) return text.toLowerCase()
  // A zero-width space parts words, unlike the other invisible characters.
  const plain = text
    .replaceAll('\u200b', ' ')
    .normalize('NFKD')
    .toUpperCase()
    .toLowerCase()
    .replace(ACCENTS, '')
  return plain.replace(/[øłđħæœςß]/g, (letter) => PLAIN_LETTERS[letter] ?? letter).normalize()
}
