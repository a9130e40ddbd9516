import {
  describeNodes,
  testBuildFromGitUrl,
  testClone,
  testErrorAdvice,
  testManualAdvice,
  testTarball,
} from './installs.ts';

describeNodes({
  newest(env) {
    testTarball(env, /^v(2[6-9]|[3-9]\d)\./);
    testClone(env, 12);
    testBuildFromGitUrl(env);
    // npm 12 blocks the install scripts of a project that has not allowed them.
    testErrorAdvice(env);
    testManualAdvice(env);
  },
});
