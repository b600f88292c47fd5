/** The name of the Temporal sink by which workflow code tells its worker that a run or a turn is ending. */
export const RUN_END_SINK = '__perdure';
