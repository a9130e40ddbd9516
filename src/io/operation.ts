export type Awaitable<T> = T | Promise<T>;

/**
 * A piece of driver logic. It yields the result of each port call, which may be a promise, and is resumed
 * with its value. A bare `yield` in a long loop lets the async runner give the event loop a turn.
 */
export type Operation<T = void> = Generator<unknown, T, unknown>;
