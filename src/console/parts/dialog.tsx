import type { ComponentChildren, VNode } from 'preact'
import { useId, useLayoutEffect, useRef } from 'preact/hooks'
import { useAction } from '../api/use-action.js'
import { ProblemNote } from './problem-note.js'

interface DialogProps {
  title: string
  /** Without it, the dialog cannot be dismissed. */
  onClose?: () => void
  hidesPage?: boolean
  children: ComponentChildren
}

/** Open for as long as it is rendered. */
export function Dialog({ title, onClose, hidesPage, children }: DialogProps): VNode {
  const dialog = useRef<HTMLDialogElement>(null)
  const id = useId()
  useLayoutEffect(() => {
    const [element, opener] = [dialog.current, document.activeElement]
    element?.showModal()
    return () => {
      element?.close()
      if (opener instanceof HTMLElement) opener.focus()
    }
  }, [])
  return (
    <dialog
      ref={dialog}
      class={hidesPage ? 'hiding' : undefined}
      onCancel={(event) => onClose ?? event.preventDefault()}
      aria-labelledby={id}
      onClose={onClose ?? (() => dialog.current?.showModal())}
    >
      <h2 id={id}>{title}</h2>
      {children}
    </dialog>
  )
}

interface ConfirmProps extends DialogProps {
  onClose: () => void
  deed: string
  /** Without it there is only the way out. */
  onConfirm?: () => Promise<unknown>
}

/** Asks before what cannot be undone. The focus starts on the way out. */
export function Confirm({ deed, onConfirm, children, ...dialog }: ConfirmProps): VNode {
  const action = useAction()
  return (
    <Dialog {...dialog}>
      {children}
      <ProblemNote problem={action.problem} />
      <div class="actions end">
        <button type="button" autofocus onClick={dialog.onClose}>
          Cancel
        </button>
        {onConfirm && (
          <button
            type="button"
            class="danger solid"
            aria-busy={action.isBusy}
            onClick={() => action.run(onConfirm)}
          >
            {deed}
          </button>
        )}
      </div>
    </Dialog>
  )
}
