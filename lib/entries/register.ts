import '../node/register.js';
