import { describeNodes, testClone, testGitUrl, testTarball } from './installs.ts';

describeNodes({
  22(env) {
    testTarball(env, /^v22\./);
    testClone(env, 11);
    testGitUrl(env);
  },
  '22.16': (env) => testTarball(env, /^v22\.16\./),
  '24.0': (env) => testTarball(env, /^v24\.0\./),
});
