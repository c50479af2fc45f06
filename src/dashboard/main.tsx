import { render } from 'preact';
import { takeTokenFromAddress } from './session.js';
import { App } from './shell/app.js';

takeTokenFromAddress();
// Pasting the link into an open tab changes only the fragment.
addEventListener('hashchange', takeTokenFromAddress);
render(<App />, document.getElementById('app')!);
