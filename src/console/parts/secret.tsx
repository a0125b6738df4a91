import type { VNode } from 'preact'
import { useEffect, useRef, useState } from 'preact/hooks'

/** A second Enter or click that was meant for the form must not close this. */
export function Secret({
  secret,
  use,
  onClose,
}: {
  secret: string
  use: string
  onClose: () => void
}): VNode {
  const [isCopied, setCopied] = useState(false)
  const text = useRef<HTMLParagraphElement>(null)
  useEffect(() => text.current?.focus(), [])
  return (
    <>
      <p>Copy it now, as it is shown only once. {use}</p>
      <p ref={text} class="id secret" tabIndex={-1}>
        {secret}
      </p>
      <div class="actions end">
        {isSecureContext && (
          <button
            type="button"
            onClick={() => void navigator.clipboard.writeText(secret).then(() => setCopied(true))}
          >
            {isCopied ? 'Copied' : 'Copy'}
          </button>
        )}
        <button type="button" class="solid" onClick={({ detail }) => detail > 1 || onClose()}>
          Done
        </button>
      </div>
    </>
  )
}
