// What only the real interpreter can show.
import { expect, it } from 'vitest';
import { describeInEspruino, inEspruino, rig } from './boards.ts';

describeInEspruino('the bundle', () => {
  it('leaks no variables', () => {
    const { run, connect } = rig(inEspruino);
    connect();
    const usageAfterRound = () => {
      run(
        'volume.appendFile("a long name", "text"); volume.rename("a long name", "b"); volume.readFile("b"); 0',
      );
      run('volume.open("b").close()');
      run('try { volume.rmdir("b") } catch (error) {} volume.unlink("b")');
      return run('process.memory().usage');
    };
    const usages = Array.from({ length: 5 }, usageAfterRound);
    expect(usages[4]).toBeLessThanOrEqual(usages[1]);
  });
});
