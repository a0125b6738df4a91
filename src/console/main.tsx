import { render } from 'preact'
import { App } from './shell/app.js'
import './styles/base.css'
import './styles/shell.css'
import './styles/controls.css'
import './styles/lists.css'
import './styles/records.css'
import './styles/requests.css'

render(<App />, document.body.appendChild(document.createElement('div')))
