// What only the real interpreter can show.
import { mount } from 'sdcard-fs/blocking';
import { expect, it } from 'vitest';
import { describeInEspruino, inEspruino, rig } from './boards.ts';

describeInEspruino('the bundle', () => {
  it('stores Unicode strings as UTF-8, in names and in every row', ({ skip }) => {
    const { run, connect, card } = rig(inEspruino);
    skip(!run('E.isUTF8("\\u0416")'), 'needs a build with Unicode');
    connect();
    run('var log = volume.open(E.asUTF8("/Größe Ж.csv"), "w"), row = E.asUTF8("21.5 °C ± 0.1;")');
    expect(run('[log.write(row), log.write(row)].map((result) => result.bytesWritten)')).toEqual([16, 16]);
    run('volume.close()');
    const volume = mount(card.store, { readOnly: true });
    expect(volume.readFile('/Größe Ж.csv', 'utf8')).toBe('21.5 °C ± 0.1;'.repeat(2));
    volume.close();
  });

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
