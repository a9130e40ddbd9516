// CommonJS, so that it is found from the source and from the build alike.
module.exports = require('../../package.json').version;
