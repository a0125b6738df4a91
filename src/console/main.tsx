import { render } from 'preact'
import { followOtherWindows } from './api/session.js'
import { followSession } from './api/socket.js'
import { App } from './shell/app.js'
import './styles/base.css'
import './styles/shell.css'
import './styles/controls.css'
import './styles/files.css'
import './styles/lists.css'
import './styles/records.css'
import './styles/requests.css'

followSession()
followOtherWindows()
render(<App />, document.body.appendChild(document.createElement('div')))
