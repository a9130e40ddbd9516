import { expect, it } from 'vitest';
import { codeOf, describeOnBoards, rig } from './boards.ts';

describeOnBoards('names', (start) => {
  it('are refused when they are not UTF-8', () => {
    const { run, connect } = rig(start);
    connect();
    for (const bytes of ['caf\\xe9', '\\x80', '\\xc0\\xaf', '\\xe2\\x82', '\\xf7\\xbf\\xbf\\xbf']) {
      expect(codeOf(() => run(`volume.writeFile("${bytes}", "")`))).toBe('EINVAL');
    }
    expect(run('volume.readdir("/")')).toEqual([]);
  });
});
