import { describeNodes, testClone, testGitUrl, testManualAdvice, testTarball } from './installs.ts';

describeNodes({
  20(env) {
    testTarball(env, /^v20\./);
    testClone(env, 10);
    testGitUrl(env);
    testManualAdvice(env, ['--omit=optional']);
  },
});
