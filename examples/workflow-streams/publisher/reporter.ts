import { createClient } from '@perdure/sdk/client';

// A process of its own, with no worker and no workflow code. All that it knows is the run's id.
await using client = await createClient();
const run = client.getHandle(process.argv[2]!);

const posts = run.topic<string>('posts');
for (const post of ['Kick-off.', 'A goal!', 'Full time.']) posts.publish(post);

// The posts travel as one batch. Without a flush, the signal would overtake it.
await posts.flush();
await run.signal('close');
