export { DemoFaults } from './mischief.js';
export { DEMO_USER, startDemoStore } from './store.js';
export { DemoTraffic } from './traffic.js';
